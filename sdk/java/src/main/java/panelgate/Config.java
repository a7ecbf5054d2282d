package panelgate;

import io.grpc.ChannelCredentials;
import io.grpc.InsecureChannelCredentials;
import io.grpc.TlsChannelCredentials;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Which server to call, with which key, and how. {@link Panelgate#connect} checks it. */
public final class Config {
  private static final Pattern URL =
      Pattern.compile(
          "(?i)http(s?)://([\\w.-]+|\\[[\\da-f:.]+])(?::(\\d{1,5}))?(?:/api/external)?/*");
  private static final String CA_ADVICE = "set it to a copy of the server's tls.crt";

  private String url;
  private String apiKey;
  private String apiSecret;
  private String caFile;
  boolean gzip;
  int retries = 3;
  Duration maxRetryWait = Duration.ofMinutes(1);

  /** Reads PANELGATE_URL, PANELGATE_API_KEY, PANELGATE_API_SECRET and PANELGATE_CA_FILE. */
  public static Config fromEnv() {
    return new Config()
        .url(System.getenv("PANELGATE_URL"))
        .apiKey(System.getenv("PANELGATE_API_KEY"))
        .apiSecret(System.getenv("PANELGATE_API_SECRET"))
        .caFile(System.getenv("PANELGATE_CA_FILE"));
  }

  /** The server's address, such as https://localhost:3002. */
  public Config url(String url) {
    this.url = url;
    return this;
  }

  public Config apiKey(String apiKey) {
    this.apiKey = apiKey;
    return this;
  }

  public Config apiSecret(String apiSecret) {
    this.apiSecret = apiSecret;
    return this;
  }

  /** Names a PEM certificate to trust in place of the system's. */
  public Config caFile(String caFile) {
    this.caFile = caFile;
    return this;
  }

  /** Compresses requests. */
  public Config gzip(boolean gzip) {
    this.gzip = gzip;
    return this;
  }

  /** How often a read, or a write with an idempotency key, may be sent again. 3 by default. */
  public Config retries(int retries) {
    this.retries = retries;
    return this;
  }

  /** A longer Retry-After is not waited for. A minute by default. */
  public Config maxRetryWait(Duration maxRetryWait) {
    this.maxRetryWait = maxRetryWait;
    return this;
  }

  record Address(boolean secure, String host, int port) {
    @Override
    public String toString() {
      return (secure ? "https://" : "http://") + host + ":" + port;
    }
  }

  // No message below quotes a value, which may be a secret in the wrong place.
  private static String required(String value, String variable) {
    if (value == null || value.isBlank()) {
      throw new IllegalArgumentException(
          variable + " is not set: take it from the server's credentials.env");
    }
    return value.strip();
  }

  Address address() {
    Matcher match = URL.matcher(required(url, "PANELGATE_URL"));
    if (match.matches()) {
      boolean secure = !match.group(1).isEmpty();
      int port = match.group(3) != null ? Integer.parseInt(match.group(3)) : secure ? 443 : 80;
      if (port <= 65535) return new Address(secure, match.group(2), port);
    }
    throw new IllegalArgumentException(
        "PANELGATE_URL must be the server's address, such as https://localhost:3002");
  }

  Signer signer() {
    String key = required(apiKey, "PANELGATE_API_KEY");
    String secret = required(apiSecret, "PANELGATE_API_SECRET");
    if (!key.matches("pk_(live|test)_[0-9A-Za-z]{32}")) {
      throw new IllegalArgumentException(
          "PANELGATE_API_KEY must be pk_live_ or pk_test_ and 32 letters or digits");
    }
    return new Signer(key, secret);
  }

  ChannelCredentials trust() {
    if (!address().secure()) return InsecureChannelCredentials.create();
    if (caFile == null || caFile.isBlank()) return TlsChannelCredentials.create();
    try {
      byte[] pem = Files.readAllBytes(Path.of(caFile.strip()));
      if (!new String(pem, StandardCharsets.ISO_8859_1).contains("-----BEGIN CERTIFICATE-----")) {
        throw new IllegalArgumentException(
            "PANELGATE_CA_FILE holds no PEM certificate: " + CA_ADVICE);
      }
      return TlsChannelCredentials.newBuilder().trustManager(new ByteArrayInputStream(pem)).build();
    } catch (IOException failure) {
      throw new IllegalArgumentException(
          "Cannot read PANELGATE_CA_FILE (%s): %s"
              .formatted(failure.getClass().getSimpleName(), CA_ADVICE));
    }
  }
}
