//! A made-up flight line of any length, and seeded damage for any line.
//!
//! Both are functions of the seed and the position, so any strip can be made by itself.

mod amounts;
mod changes;
mod damage;
mod faults;
mod ground;
mod materials;
mod noise;
mod scene;

pub use amounts::DamageAmounts;
pub use damage::Defects;
pub use materials::bell;
pub use scene::Scene;
