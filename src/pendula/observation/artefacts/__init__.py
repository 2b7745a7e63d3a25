"""What reporting does to counts: weekdays, holidays and anomalies."""
