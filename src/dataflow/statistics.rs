//! Statistics over tiles.
