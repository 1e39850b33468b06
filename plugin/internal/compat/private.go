package compat

import (
	"fmt"
	"reflect"
	"unsafe"
)

// fields reaches the private fields of a stock plugin. Once one is missing or has
// another type, as it may in a build with another CoreDNS, err says which.
type fields struct {
	of  reflect.Value
	err error
}

func fieldsOf[S any](s *S) *fields { return &fields{of: reflect.ValueOf(s).Elem()} }

// fieldsBehind is fieldsOf for an interface that holds a pointer to a struct of a private type.
func fieldsBehind[I any](value I) *fields {
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Pointer || v.Elem().Kind() != reflect.Struct {
		return fieldsOf(new(struct{}))
	}
	return &fields{of: v.Elem()}
}

// field returns a pointer to a field, or to a spare value if there is no such field.
func field[T any](f *fields, name string) *T {
	v := f.of.FieldByName(name)
	if !v.IsValid() || v.Type() != reflect.TypeFor[T]() {
		f.err = fmt.Errorf("%s has no field %s of type %s", f.of.Type(), name, reflect.TypeFor[T]())
		return new(T)
	}
	return (*T)(unsafe.Pointer(v.UnsafeAddr()))
}
