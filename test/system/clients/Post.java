import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;

/** Usage: URL BODY [HEADER VALUE]. Posts with HttpClient, and prints the status, the attempts and the id. */
public class Post {
  public static void main(String[] args) throws Exception {
    var request = HttpRequest.newBuilder(URI.create(args[0])).POST(HttpRequest.BodyPublishers.ofString(args[1]));
    if (args.length > 2) request.header(args[2], args[3]);
    var response = HttpClient.newHttpClient().send(request.build(), HttpResponse.BodyHandlers.discarding());
    var attempts = response.headers().firstValue("X-Retry-Attempts").orElse("none");
    var id = response.headers().firstValue("X-Retry-Id").orElse("none");
    System.out.println(response.statusCode() + " " + attempts + " " + id);
  }
}
