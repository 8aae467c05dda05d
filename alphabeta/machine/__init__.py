"""Machine files, collective schedules and what work costs on a machine."""
