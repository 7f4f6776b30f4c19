image: registry.example.com/shop:1.0.0
replicas: 2
strategy: RollingUpdate

postern:
  app:
    enabled: false # this chart has its own Deployment
  image:
    repository: registry.example.com/postern
  appEnv:
    noProxy: [orders, inventory]
  config:
    defaults:
      retry: { maxAttempts: 4 }
