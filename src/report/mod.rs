//! Pages, plots and pictures for people to look at.

mod page;
mod picture;
mod plot;

pub use page::{render, save};
pub use picture::{Picture, Stretch, colour_bands};
pub use plot::{Plot, Series, Style};
