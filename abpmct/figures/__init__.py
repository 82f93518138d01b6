"""The twelve figures of Reichert, Mandal and Voigtmann: their jobs, and how they are drawn."""
