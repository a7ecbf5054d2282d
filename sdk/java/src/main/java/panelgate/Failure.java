package panelgate;

import com.google.protobuf.Any;
import com.google.protobuf.InvalidProtocolBufferException;
import io.grpc.Metadata;
import io.grpc.Status;
import java.security.cert.CertificateException;
import java.util.List;
import java.util.Objects;
import java.util.OptionalLong;
import java.util.stream.Stream;
import panelgate.v1.ErrorDetail;

/** How an attempt failed: whether another could help, and what to tell the caller. */
record Failure(Status status, ErrorDetail detail) {
  private static final Metadata.Key<byte[]> DETAILS =
      Metadata.Key.of("grpc-status-details-bin", Metadata.BINARY_BYTE_MARSHALLER);
  private static final long FIRST_BACKOFF_MS = 250;
  private static final long LONGEST_BACKOFF_MS = 5000;

  static ErrorDetail detailIn(Metadata trailers) {
    byte[] details = trailers == null ? null : trailers.get(DETAILS);
    if (details == null) return ErrorDetail.getDefaultInstance();
    try {
      for (Any packed : com.google.rpc.Status.parseFrom(details).getDetailsList()) {
        if (packed.is(ErrorDetail.class)) return packed.unpack(ErrorDetail.class);
      }
    } catch (InvalidProtocolBufferException notOurs) {
      // Something other than the server answered.
    }
    return ErrorDetail.getDefaultInstance();
  }

  private List<Throwable> causes() {
    return Stream.iterate(status.getCause(), Objects::nonNull, Throwable::getCause).toList();
  }

  private boolean isUntrusted() {
    return causes().stream().anyMatch(CertificateException.class::isInstance);
  }

  /** The milliseconds to wait before sending again; empty when that would not help. */
  OptionalLong waitAfter(int retriesMade) {
    if (detail.getRetryAfter() > 0) return OptionalLong.of(detail.getRetryAfter() * 1000L);
    if (status.getCode() != Status.Code.UNAVAILABLE || isUntrusted()) return OptionalLong.empty();
    return OptionalLong.of(
        Math.min(FIRST_BACKOFF_MS << Math.min(retriesMade, 10), LONGEST_BACKOFF_MS));
  }

  /** The status, with advice in place of a description that would not say what to do. */
  Status explained(Config.Address address) {
    if (detail.getReason().equals("INVALID_SIGNATURE")) {
      return status.withDescription(
          "Invalid signature: check that PANELGATE_API_SECRET is the secret of this API key");
    }
    if (!detail.getReason().isEmpty() || status.getCode() != Status.Code.UNAVAILABLE) return status;
    if (isUntrusted()) {
      return status.withDescription(
          "The certificate of "
              + address
              + " is not trusted: set PANELGATE_CA_FILE to a copy of the server's tls.crt,"
              + " and use a host name that it lists");
    }
    List<Throwable> causes = causes();
    String fault =
        causes.isEmpty() ? status.getDescription() : causes.get(causes.size() - 1).getMessage();
    return status.withDescription(
        "Cannot reach %s (%s): check that the server is running and that PANELGATE_URL is right"
            .formatted(address, String.valueOf(fault).replaceAll("(?s)\n.*", "")));
  }
}
