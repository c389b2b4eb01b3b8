//! Finds bad detector elements that nobody declared.
