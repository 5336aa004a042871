"""What a long-running part needs: settings, credentials, TLS, a database, metrics, stopping."""
