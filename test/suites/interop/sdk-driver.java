import com.google.gson.Gson;
import com.google.gson.JsonArray;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import com.google.protobuf.Message;
import com.google.protobuf.util.JsonFormat;
import io.grpc.Channel;
import io.grpc.Context;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.stub.AbstractStub;
import io.grpc.stub.MetadataUtils;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Function;
import panelgate.Config;
import panelgate.Panelgate;
import panelgate.Signer;

/** Makes the one call that its argument orders. See test/client/conformance.ts. */
class Driver {
  static class Vector {
    String method, path, timestamp, nonce, body_hex;
  }

  static class Order {
    String rpc, idempotencyKey, secret;
    JsonObject request;
    Integer timeoutMs, maxRetryWaitMs, retries, cancelAfterMs;
    boolean gzip, pages, future, warned;
    List<Vector> vectors;
  }

  static final AtomicReference<Metadata> HEADERS = new AtomicReference<>(new Metadata());

  static <Value> Value unchecked(Callable<Value> step) {
    try {
      return step.call();
    } catch (Exception error) {
      throw new RuntimeException(
          error instanceof InvocationTargetException ? error.getCause() : error);
    }
  }

  @SuppressWarnings("unchecked")
  static <Stub extends AbstractStub<Stub>> Stub stubFor(
      Order order, String service, Channel channel) throws Exception {
    Class<?> stubs = Class.forName("panelgate.v1." + service + "ServiceGrpc");
    String kind = order.future ? "newFutureStub" : "newBlockingStub";
    Stub stub = (Stub) stubs.getMethod(kind, Channel.class).invoke(null, channel);
    stub =
        stub.withInterceptors(
            MetadataUtils.newCaptureMetadataInterceptor(HEADERS, new AtomicReference<>()));
    if (order.timeoutMs != null)
      stub = stub.withDeadlineAfter(order.timeoutMs, TimeUnit.MILLISECONDS);
    return order.idempotencyKey == null ? stub : Panelgate.idempotent(stub, order.idempotencyKey);
  }

  static Iterator<?> call(Order order, Channel channel) throws Exception {
    String[] names = order.rpc.split("\\.");
    Object stub = stubFor(order, names[0], channel);
    Class<?> type = Class.forName("panelgate.v1." + names[1] + "Request");
    Message.Builder request = (Message.Builder) type.getMethod("newBuilder").invoke(null);
    JsonFormat.parser().merge(order.request.toString(), request);
    if (order.warned) request.mergeFrom(HexFormat.of().parseHex("980601"));
    String name = Character.toLowerCase(names[1].charAt(0)) + names[1].substring(1);
    Method method = stub.getClass().getMethod(name, type);
    if (order.pages) {
      Function<Message, Message> list =
          each -> (Message) unchecked(() -> method.invoke(stub, each));
      return Panelgate.pages(list, request.build()).iterator();
    }
    Object result = method.invoke(stub, request.build());
    if (result instanceof Future<?> future) result = future.get();
    return result instanceof Iterator<?> stream ? stream : List.of(result).iterator();
  }

  static Object outcomeOf(Order order) {
    if (order.vectors != null) {
      List<String> signatures = new ArrayList<>();
      for (Vector v : order.vectors) {
        byte[] body = HexFormat.of().parseHex(v.body_hex);
        signatures.add(Signer.sign(order.secret, v.method, v.path, v.timestamp, v.nonce, body));
      }
      return signatures;
    }
    Config config = Config.fromEnv().gzip(order.gzip);
    if (order.retries != null) config.retries(order.retries);
    if (order.maxRetryWaitMs != null) config.maxRetryWait(Duration.ofMillis(order.maxRetryWaitMs));
    ManagedChannel channel = Panelgate.connect(config);
    if (order.cancelAfterMs != null) {
      Context.CancellableContext context = Context.current().withCancellation();
      context.attach();
      CompletableFuture.delayedExecutor(order.cancelAfterMs, TimeUnit.MILLISECONDS)
          .execute(context::close);
    }
    JsonArray replies = new JsonArray();
    try {
      for (Iterator<?> each = call(order, channel); each.hasNext(); ) {
        replies.add(JsonParser.parseString(JsonFormat.printer().print((Message) each.next())));
      }
      String warnings =
          HEADERS.get().get(Metadata.Key.of("x-warnings", Metadata.ASCII_STRING_MARSHALLER));
      return Map.of("replies", replies, "warnings", String.valueOf(warnings));
    } catch (Exception error) {
      Status status = Status.fromThrowable(error);
      var facts =
          Map.of(
              "code", status.getCode().value(),
              "reason", Panelgate.reason(error),
              "field", Panelgate.detail(error).getField(),
              "message", status.toString());
      return Map.of("replies", replies, "error", facts);
    }
  }

  public static void main(String[] args) {
    Gson gson = new Gson();
    System.out.println(gson.toJson(outcomeOf(gson.fromJson(args[0], Order.class))));
    System.exit(0);
  }
}
