"""A laser's noise from measurements: spectra, Allan tables and counter logs."""
