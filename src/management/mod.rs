//! Battery management: health, current limits, balancing and charging. Like protection it does no I/O,
//! but it runs off the control loop and may take its time.

mod averages;
mod balance;
mod capacity;
mod charge;
mod count_check;
mod health;
mod limits;
mod manager;
mod policy;
mod resistance;
mod totals;

pub use charge::{Charge, ChargeInhibit, ChargeState, ChargerReport};
pub use health::Health;
pub use limits::{CurrentLimits, continuous_limit};
pub use manager::{Inputs, Manager, ManagerView, Outputs};
pub use policy::{
    AfeProperties, BalancingPolicy, ChargerKind, ChargerPolicy, HealthPolicy, Policy,
};
pub use totals::Totals;
