apiVersion: v2
name: shop
description: An app's own chart that takes its sidecar from the Postern chart
type: application
version: 0.1.0
dependencies:
  - name: postern
    version: ">=0.1.0"
    repository: file://../postern
