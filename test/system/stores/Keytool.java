import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;

/** Runs keytool once for each line of input, all in one JVM. Tabs part the arguments; -DNAME=VALUE holds for its line. */
public class Keytool {
  public static void main(String[] ignored) throws Exception {
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line : input.lines().toList()) {
      List<String> arguments = new ArrayList<>();
      List<String> properties = new ArrayList<>();
      for (String word : line.split("\t")) {
        if (word.startsWith("-D")) {
          String[] pair = word.substring(2).split("=", 2);
          System.setProperty(pair[0], pair[1]);
          properties.add(pair[0]);
        } else {
          arguments.add(word);
        }
      }
      System.out.println(line);
      sun.security.tools.keytool.Main.main(arguments.toArray(new String[0]));
      properties.forEach(System::clearProperty);
    }
  }
}
