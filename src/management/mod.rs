//! Battery management: health, current limits, balancing and charging. Like protection it does no I/O,
//! but it runs off the control loop and may take its time.

mod balance;
mod capacity;
mod charge;
mod health;
mod keeper;
mod limits;
mod policy;
mod resistance;
mod second;
mod totals;

pub use charge::{Charge, ChargeState, ChargerReport, Hindrance};
pub use health::Health;
pub use keeper::{Care, CareView, Moment, Orders};
pub use limits::CurrentLimits;
pub use policy::{BalancingPolicy, Boards, ChargerKind, ChargerPolicy, HealthPolicy, Policy};
pub use totals::Totals;
