"""Usage: URL BODY. Posts with requests, and prints the status, the attempts and the id."""

import ssl
import sys

import requests

url, body = sys.argv[1:]
wrap_socket = ssl.SSLContext.wrap_socket


def wrap_strictly(context, *args, **kwargs):
    if sys.version_info < (3, 13):
        context.verify_flags |= ssl.VERIFY_X509_STRICT
    assert context.verify_flags & ssl.VERIFY_X509_STRICT, "strict X.509 checks are off; upgrade urllib3 to 2.4"
    return wrap_socket(context, *args, **kwargs)


ssl.SSLContext.wrap_socket = wrap_strictly
response = requests.post(url, data=body, timeout=35)
print(response.status_code, response.headers.get("X-Retry-Attempts"), response.headers.get("X-Retry-Id"))
