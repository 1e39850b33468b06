package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

func (a *app) flushCommand() *cobra.Command {
	return &cobra.Command{
		Use: "flush DOMAIN", Short: "Drop cached data at and below a domain", Args: cobra.ExactArgs(1),
		Long: "Drop cached data at and below a domain.\n" +
			"This flushes the validate and recurse plugins of one server, but not the stock cache plugin.",
		RunE: func(cmd *cobra.Command, args []string) error {
			domain, err := dnsname.ParsePasted(args[0])
			if err != nil {
				return err
			}
			reply, err := post[controlapi.FlushReply](cmd.Context(), a, "/v1/flush",
				controlapi.FlushRequest{Domain: domain.String()})
			if err != nil {
				return err
			}
			return show(a, reply, func() {
				fmt.Fprintf(a.out, "Flushed %s and all below it, on this server. Cached replies dropped: %d.\n",
					dnsname.Of(reply.Domain).Display(), reply.Dropped)
			})
		},
	}
}
