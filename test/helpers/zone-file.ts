/** A zone file with every type, in the forms that people and other servers write. */
export const sampleZone = (zone) => String.raw`; Exported by hand
$TTL 1h
$ORIGIN ${zone}.
@	IN	SOA	ns1.old.example. admin.old.example. (
		2026010101 ; serial
		1d 2h 4w 1h )
	IN	NS	ns1.host.example.
	300 IN	A	203.0.113.5
	IN 1h30m MX	10 mail
	TXT	"v=spf1 mx -all" ; "not a string"
	CAA	0 issue "ca.example; account=1"
	HTTPS	1 . alpn="h2,h3" ipv4hint=203.0.113.5 ech=AAAA key65400=x
www	CNAME	@
mail.${zone}.	AAAA	2001:db8::25
	SSHFP	4 2 ${"0A".repeat(32)}
	HINFO	"x86" Linux
*.dev	A	203.0.113.6
none	MX	0 .
word	TXT	one\;word
pairs	TXT	( "a=1"
		"b=\"\195\169\"" )
sub	NS	ns.elsewhere.example.
	DS	1 13 2 ${"0b".repeat(32)}
sip	NAPTR	10 100 "U" "E2U+sip" "!^(.*)$!sip:\\1@example.net!" .
key	OPENPGPKEY	AAAA BBBB
_dns	SVCB	1 mail alpn=h2 dohpath=/q{?dns} port=443 no-default-alpn mandatory=port
$ORIGIN _tcp
_25	TLSA	3 1 1 ${"0c".repeat(32)}
_me	SMIMEA	3 0 0 0c0d
_sip	SRV	1 5 5060 mail.${zone}.
_ftp	URI	10 1 "ftp://example.net/pub"
_http	PTR	site._http
`;
