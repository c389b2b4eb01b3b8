//! What a process holds while it works on a job.

mod assignment;
mod committer;
mod lazy;
mod session;
mod tile_source;

pub use assignment::Assignment;
pub use committer::Written;
pub use lazy::lock;
pub use session::{Learned, Session, token};
pub use tile_source::{DirectTiles, TileSource};
