package panelgate;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.grpc.Metadata;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.time.Instant;
import java.util.HexFormat;
import java.util.UUID;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;

/** The signature of a request. A channel signs by itself; this is for calls that go another way. */
public final class Signer {
  private final String apiKey;
  private final String secret;

  Signer(String apiKey, String secret) {
    this.apiKey = apiKey;
    this.secret = secret;
  }

  /** The value for X-Signature. With a nonce the form is strict; with null it is classic. */
  public static String sign(
      String secret, String method, String path, String timestamp, String nonce, byte[] body) {
    try {
      Mac mac = Mac.getInstance("HmacSHA256");
      mac.init(new SecretKeySpec(secret.getBytes(UTF_8), "HmacSHA256"));
      if (nonce == null) {
        mac.update((method + path + timestamp).getBytes(UTF_8));
        if (!method.equals("DELETE")) mac.update(body);
      } else {
        String hash = HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(body));
        mac.update(String.join("\n", "v2", method, path, timestamp, nonce, hash).getBytes(UTF_8));
      }
      return HexFormat.of().formatHex(mac.doFinal());
    } catch (GeneralSecurityException impossible) {
      throw new IllegalStateException("Every Java has SHA-256 and its HMAC", impossible);
    }
  }

  static Metadata.Key<String> header(String name) {
    return Metadata.Key.of(name, Metadata.ASCII_STRING_MARSHALLER);
  }

  /** The four headers of a strictly signed call, with a fresh nonce. */
  Metadata headersFor(String path, byte[] body) {
    String timestamp = Long.toString(Instant.now().getEpochSecond());
    String nonce = UUID.randomUUID().toString();
    Metadata headers = new Metadata();
    headers.put(header("x-api-key"), apiKey);
    headers.put(header("x-timestamp"), timestamp);
    headers.put(header("x-nonce"), nonce);
    headers.put(header("x-signature"), sign(secret, "POST", path, timestamp, nonce, body));
    return headers;
  }
}
