"""When a disturbance begins, the stages it goes through, and what each stage is."""
