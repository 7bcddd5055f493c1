"""Certificates, logins, and the rule that nothing leaves loopback unprotected."""
