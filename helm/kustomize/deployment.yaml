apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: shop }
  template:
    metadata:
      labels: { app.kubernetes.io/name: shop }
    spec:
      initContainers:
        - name: migrate
          image: registry.example.com/shop:1.0.0
          args: [migrate]
      containers:
        - name: app
          image: registry.example.com/shop:1.0.0
          env:
            - { name: SHOP_CURRENCY, value: EUR }
