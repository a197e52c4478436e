"""What a pulse sequencer plays."""
