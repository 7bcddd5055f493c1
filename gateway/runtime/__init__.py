"""What every command and service needs: errors, logs, text, memory and the watchdog."""
