"""What operators see: the API, the dashboard, the metrics, the access log and the webhook."""
