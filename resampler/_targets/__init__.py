"""Where a fit is evaluated. `base.Target` says what every kind can do."""
