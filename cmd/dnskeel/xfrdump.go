package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"
)

// maxDumpLine is above the longest record, which has 65,535 bytes of four characters each.
const maxDumpLine = 1 << 20

func (a *app) xfrDumpCommand() *cobra.Command {
	var block string
	cmd := &cobra.Command{
		Use: "dump ZONE", Short: "Print the server's copy of a zone as a zone file", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			query := url.Values{"zone": args, "block": {block}}
			resp, err := a.send(cmd.Context(), http.MethodGet, "/v1/xfr/dump?"+query.Encode(), nil)
			if err != nil {
				return err
			}
			defer resp.Body.Close()
			if a.json {
				err = copyLinesAsJSON(a.out, resp.Body)
			} else {
				_, err = io.Copy(a.out, resp.Body)
			}
			if err != nil {
				return exit(exitUnknown, fmt.Errorf("the dump is incomplete: %w", err))
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&block, "block", "", "use the server block `NAME`, if several blocks serve the zone")
	return cmd
}

// copyLinesAsJSON writes an array of strings. It is left open if reading fails.
func copyLinesAsJSON(w io.Writer, r io.Reader) error {
	out, lines := bufio.NewWriter(w), bufio.NewScanner(r)
	lines.Buffer(nil, maxDumpLine)
	fmt.Fprint(out, "[")
	for separator := ""; lines.Scan(); separator = "," {
		text, _ := json.Marshal(lines.Text()) // A string can always be marshalled.
		if _, err := fmt.Fprintf(out, "%s\n  %s", separator, text); err != nil {
			return err
		}
	}
	if lines.Err() == nil {
		fmt.Fprint(out, "\n]\n")
	}
	return errors.Join(lines.Err(), out.Flush())
}
