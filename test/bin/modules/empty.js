// Defines no model.
