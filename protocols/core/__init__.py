"""What every protocol stands on: records, configuration, timers, the wire and the ledger."""
