//! The coordinator, its workers and its clients.
