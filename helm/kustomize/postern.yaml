# Postern's config. The patch assumes the default listen addresses, shutdown.timeout and limits.maxBuffered.
defaults:
  retry: { maxAttempts: 5 }
