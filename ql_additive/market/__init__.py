"""The process, and schedules as monitoring times."""
