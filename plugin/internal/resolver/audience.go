package resolver

import "context"

// Audience is a group of clients that share replies with each other only. It is below 64,
// and zero for most. The context of each lookup has it, also in the background.
type Audience uint8

type audienceKey struct{}

// WithAudience returns the context for a client in a.
func WithAudience(ctx context.Context, a Audience) context.Context {
	if a == AudienceOf(ctx) {
		return ctx
	}
	return context.WithValue(ctx, audienceKey{}, a)
}

// AudienceOf returns what WithAudience was given.
func AudienceOf(ctx context.Context) Audience {
	a, _ := ctx.Value(audienceKey{}).(Audience)
	return a
}
