//! A port on the simulated bus, whose sockets have SocketCAN's traps.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::Rig;
use crate::can::Port;
use crate::hal::{Frame, Id};
use crate::sim::can_bus::CanBus;
use crate::sim::scenario::{CAN_FAULTS, CanFault};

const ID: Id = Id::Standard(0x7e4);
const SECOND: Duration = Duration::from_secs(1);

fn port_on(bus: &CanBus) -> Port {
    let bus = bus.clone();
    Port::new("can0", vec![ID], move |_| bus.open())
}

#[tokio::test(start_paused = true)]
async fn a_port_that_only_listens_hears_again_after_a_replug() {
    for unplugged_ms in [1, 450, 5000] {
        let (bus, frame) = (CanBus::default(), Frame::full(ID, [1; 8]));
        let (mut port, bare_socket) = (port_on(&bus), bus.open().unwrap());
        let heard = tokio::spawn(async move { port.receive().await });
        sleep(SECOND).await;
        bus.set_fault(Some(CanFault::Unplugged));
        sleep(Duration::from_millis(unplugged_ms)).await;
        bus.set_fault(None);
        sleep(SECOND).await;
        bus.join().send_now(frame).unwrap();
        assert_eq!(timeout(SECOND, heard).await.unwrap().unwrap(), frame);
        assert!(timeout(SECOND, bare_socket.receive()).await.is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn bus_off_is_reported_while_it_lasts_although_every_send_succeeds() {
    let bus = CanBus::default();
    let mut port = port_on(&bus);
    for (fault, settled_s) in [(Some(CanFault::BusOff), 0), (None, 2), (Some(CanFault::BusOff), 1)]
    {
        bus.set_fault(fault);
        for tenths in 0..100 {
            assert!(port.send(&[Frame::full(ID, [0; 8])], SECOND).await);
            let warns = port.error().is_some_and(|text| text.contains("bus-off"));
            assert!(warns == fault.is_some() || tenths < 10 * settled_s, "{fault:?} {tenths}");
            sleep(SECOND / 10).await;
        }
    }
}

#[test]
fn every_can_fault_is_only_a_warning_while_it_lasts() {
    for (name, _) in CAN_FAULTS {
        let mut rig = Rig::new(&format!("[[event]]\nat_s = 0\ncan = '{name}'\nfor_s = 4"));
        assert_eq!((rig.run_to(3.9).warnings(), rig.closed()), (vec!["can".to_owned()], true));
        assert_eq!(rig.run_to(6.0).warnings(), [""; 0], "{name}");
    }
}
