# The guide's receiver. It speaks only TLS, and answers 503 to the first two attempts of every call.
apiVersion: apps/v1
kind: Deployment
metadata: { name: receiver }
spec:
  selector:
    matchLabels: { app: receiver }
  template:
    metadata:
      labels: { app: receiver }
    spec:
      containers:
        - name: receiver
          image: POSTERN_IMAGE # for its Node
          command:
            - node
            - --eval
            - |
              const [cert, key] = ['crt', 'key'].map((type) => fs.readFileSync(`/tls/tls.${type}`));
              https.createServer({ cert, key }, ({ headers, socket }, response) => {
                const status = headers['x-retry-attempt'] < 3 ? 503 : 200;
                console.log(socket.getProtocol(), 'id', headers['x-retry-id'], 'attempt', headers['x-retry-attempt'], status);
                response.writeHead(status).end();
              }).listen(8443);
              process.on('SIGTERM', () => process.exit());
          readinessProbe: { tcpSocket: { port: 8443 }, periodSeconds: 2 }
          volumeMounts: [{ name: tls, mountPath: /tls }]
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
      volumes: [{ name: tls, secret: { secretName: receiver } }]
---
apiVersion: v1
kind: Service
metadata: { name: receiver }
spec:
  selector: { app: receiver }
  ports: [{ port: 443, targetPort: 8443 }]
