// Says whose key this is, adds the domain that an argument names, and lists the domains, with connect-go.
package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"time"

	panelgate "panelgate.invalid/sdk"
	panelgatev1 "panelgate.invalid/sdk/gen/panelgate/v1"
	"panelgate.invalid/sdk/gen/panelgate/v1/panelgatev1connect"
)

func run(ctx context.Context) error {
	conn, err := panelgate.NewConnect(panelgate.FromEnv())
	if err != nil {
		return err
	}
	defer conn.Close()
	keys := panelgate.Service(conn, panelgatev1connect.NewKeyServiceClient)
	domains := panelgate.Service(conn, panelgatev1connect.NewDomainServiceClient)

	me, err := keys.GetCurrentKey(ctx, &panelgatev1.GetCurrentKeyRequest{})
	if err != nil {
		return err
	}
	fmt.Println("Signed in as", me.Username)

	if len(os.Args) > 1 {
		once := panelgate.WithIdempotencyKey(ctx, rand.Text())
		_, err := domains.CreateDomain(once, &panelgatev1.CreateDomainRequest{Name: os.Args[1]})
		if panelgate.Reason(err) == "ALREADY_EXISTS" {
			fmt.Println(os.Args[1], "is already there")
		} else if err != nil {
			return err
		}
	}

	for page, err := range panelgate.ConnectPages(ctx, domains.ListDomains, &panelgatev1.ListDomainsRequest{}) {
		if err != nil {
			return err
		}
		for _, domain := range page.Domains {
			fmt.Println(domain.DomainName, domain.Status)
		}
	}
	return nil
}

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	if err := run(ctx); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
