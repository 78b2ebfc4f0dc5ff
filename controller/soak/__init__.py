"""The soak: one fault after another in an emulated lab, and a check of what each has left."""
