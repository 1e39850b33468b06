// Command coredns is CoreDNS with every stock plugin and dnskeel's.
package main

import (
	"flag"
	"fmt"
	"os"

	"github.com/coredns/caddy"
	_ "github.com/coredns/coredns/core/plugin"
	"github.com/coredns/coredns/coremain"
	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/dnskeel/dnskeel/plugin"
)

func main() {
	checkOnly := flag.Bool("check", false, "Check the Corefile and the files that it names, and exit")
	flag.Parse()
	if *checkOnly {
		if err := check(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	caddy.RegisterEventHook("systemd", notifySystemd)
	coremain.Run()
}

func check() error {
	if flag.NArg() > 0 {
		return fmt.Errorf("extra arguments %q; name the Corefile with -conf", flag.Args())
	}
	corefile, err := caddy.LoadCaddyfile("dns")
	if err != nil {
		return err
	}
	// Without a file, CoreDNS would run a built-in Corefile.
	if _, err := os.Stat(corefile.Path()); err != nil && flag.Lookup("conf").Value.String() == "" {
		return fmt.Errorf("there is no file %q here; name one with -conf", caddy.DefaultConfigFile)
	}
	if err = plugin.Check(corefile); err == nil {
		fmt.Printf("%s is good.\n", corefile.Path())
	}
	return err
}

// notifySystemd tells a unit of Type=notify that we listen.
func notifySystemd(event caddy.EventName, _ any) error {
	if event != caddy.InstanceStartupEvent {
		return nil
	}
	_, err := daemon.SdNotify(false, daemon.SdNotifyReady)
	return err
}
