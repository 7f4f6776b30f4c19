// Usage: URL BODY. Posts with net/http, and prints the status, the attempts and the id.
package main

import (
	"fmt"
	"log"
	"net/http"
	"os"
	"strings"
)

func main() {
	response, err := http.Post(os.Args[1], "application/json", strings.NewReader(os.Args[2]))
	if err != nil {
		log.Fatal(err)
	}
	defer response.Body.Close()
	fmt.Println(response.StatusCode, response.Header.Get("X-Retry-Attempts"), response.Header.Get("X-Retry-Id"))
}
