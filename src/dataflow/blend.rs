//! Blends tiles into strips.
