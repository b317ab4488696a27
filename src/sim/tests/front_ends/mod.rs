//! One suite that every cell front end must pass, on its configuration as shipped.

mod bare;
mod chains;
mod conformance;
mod particular;
mod real_world;

pub use bare::Bare;
