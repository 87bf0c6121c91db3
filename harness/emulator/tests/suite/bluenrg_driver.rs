//! The radio under the `bluenrg` crate, a driver written against the real chip by someone else.
//! It frames the commands, and decodes every event.

use std::cell::RefCell;
use std::convert::Infallible;
use std::time::Duration;

use bluenrg::event::{BlueNRGEvent, EventFlags as Lost, ResetReason, command as vendor};
use bluenrg::hal::{Commands as _, ConfigData, ConfigParameter, PowerLevel};
use bluenrg::{ActiveBlueNRG, BlueNRG, LocalVersionInfoExt, gap, gatt};
use bluetooth_hci::event::command::ReturnParameters;
use bluetooth_hci::event::{AdvertisementEvent, Event};
use bluetooth_hci::host::uart::{Hci as _, Packet};
use bluetooth_hci::host::{self, Hci as _};
use bluetooth_hci::types::{AdvertisingInterval, ScanWindow};
use bluetooth_hci::{BdAddr, BdAddrType, Controller, Status};
use eesmr_emulator::RackConfig;
use embedded_hal::blocking::spi;
use embedded_hal::digital::v2::{InputPin, OutputPin};
use embedded_hal::spi::FullDuplex;

use crate::bench::{Bench, GPIOA, SLEEP};
use crate::hci::{RESET, SELECT};

const ADDRESS: BdAddr = BdAddr([1, 2, 3, 4, 5, 0xC6]);

/// The SPI bus and the IRQ pin of one board.
#[derive(Clone, Copy)]
struct Wires<'a>(&'a RefCell<Bench>, usize);
struct Pin<'a>(Wires<'a>, u32);

impl FullDuplex<u8> for Wires<'_> {
    type Error = Infallible;

    fn send(&mut self, byte: u8) -> nb::Result<(), Infallible> {
        self.0.borrow_mut().on(self.1).send_spi(byte);
        Ok(())
    }

    fn read(&mut self) -> nb::Result<u8, Infallible> {
        Ok(self.0.borrow_mut().on(self.1).receive_spi())
    }
}

impl spi::transfer::Default<u8> for Wires<'_> {}
impl spi::write::Default<u8> for Wires<'_> {}

impl InputPin for Wires<'_> {
    type Error = Infallible;

    fn is_high(&self) -> Result<bool, Infallible> {
        Ok(self.0.borrow_mut().on(self.1).radio_irq())
    }

    fn is_low(&self) -> Result<bool, Infallible> {
        self.is_high().map(|high| !high)
    }
}

impl Pin<'_> {
    fn set(&self, high: bool) -> Result<(), Infallible> {
        let Self(Wires(bench, board), pin) = self;
        bench.borrow_mut().on(*board).set_pin(GPIOA, *pin, high);
        Ok(())
    }
}

impl OutputPin for Pin<'_> {
    type Error = Infallible;

    fn set_low(&mut self) -> Result<(), Infallible> {
        self.set(false)
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        self.set(true)
    }
}

type Active<'r, 's, 'b, 'a> =
    ActiveBlueNRG<'r, 's, 'b, Wires<'a>, Pin<'a>, Pin<'a>, Wires<'a>, Infallible>;

struct Host<'a> {
    wires: Wires<'a>,
    driver: BlueNRG<'a, Wires<'a>, Pin<'a>, Pin<'a>, Wires<'a>, Infallible>,
}

/// Sends a command, and checks that the crate decodes its completion as a success of that command.
macro_rules! succeed {
    ($host:expr, Vendor($reply:ident), $command:expr) => {
        let reply = $host.ask($command);
        let ReturnParameters::Vendor(vendor::ReturnParameters::$reply(status)) = reply else {
            panic!("{reply:?}")
        };
        assert_eq!(status, Status::Success);
    };
    ($host:expr, $reply:ident, $command:expr) => {
        let reply = $host.ask($command);
        assert!(matches!(reply, ReturnParameters::$reply(Status::Success)), "{reply:?}");
    };
}

impl<'a> Host<'a> {
    fn start(wires: Wires<'a>, buffer: &'a mut [u8]) -> Self {
        wires.0.borrow_mut().on(wires.1).wire_radio();
        Pin(wires, RESET).set_high().unwrap();
        let driver = BlueNRG::new(buffer, Pin(wires, SELECT), wires, Pin(wires, RESET));
        let mut host = Self { wires, driver };
        host.await_start();
        succeed!(host, Reset, |radio| radio.reset());
        host.await_start();
        // The crate puts link-layer-only mode at offset 40, where Mbed and ST put it at 0x2C.
        succeed!(host, Vendor(HalWriteConfigData), |radio| {
            Controller::write(radio, &[1, 0x0C, 0xFC, 3], &[0x2C, 1, 1])
        });
        succeed!(host, Vendor(GattInit), |radio| gatt::Commands::init(radio));
        succeed!(host, SetEventMask, |radio| radio.set_event_mask(host::EventFlags::all()));
        let reports = host::LeEventFlags::ADVERTISING_REPORT;
        succeed!(host, LeSetEventMask, |radio| radio.le_set_event_mask(reports));
        host
    }

    fn await_start(&mut self) {
        let event = self.event();
        let started =
            matches!(event, Event::Vendor(BlueNRGEvent::HalInitialized(ResetReason::Normal)));
        assert!(started, "{event:?}");
    }

    fn event(&mut self) -> Event<BlueNRGEvent> {
        for _ in 0..1000 {
            match self.driver.with_spi(&mut self.wires, |radio| radio.read()) {
                Ok(Packet::Event(event)) => return event,
                Err(nb::Error::WouldBlock) => self.wires.0.borrow_mut().wait_us(100),
                Err(error) => panic!("{error:?}"),
            }
        }
        panic!("no event came");
    }

    fn ask<E: std::fmt::Debug>(
        &mut self,
        command: impl FnOnce(&mut Active<'_, '_, '_, 'a>) -> Result<(), E>,
    ) -> ReturnParameters<BlueNRGEvent> {
        self.driver.with_spi(&mut self.wires, command).unwrap();
        match self.event() {
            Event::CommandComplete(complete) => complete.return_params,
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn the_crate_reads_the_radios_identity() {
    let (bench, mut buffer) = (RefCell::new(Bench::new()), [0; 512]);
    let mut host = Host::start(Wires(&bench, 0), &mut buffer);
    let reply = host.ask(|radio| radio.read_local_version_information());
    let ReturnParameters::ReadLocalVersionInformation(info) = reply else { panic!("{reply:?}") };
    let version = info.bluenrg_version();
    assert_eq!((version.hw_version, version.major, version.minor, version.patch), (0x31, 7, 2, 3));

    let reply = host.ask(|radio| gap::Commands::init(radio, gap::Role::all(), false, 0));
    assert!(matches!(reply, ReturnParameters::Vendor(vendor::ReturnParameters::GapInit(_))));
    let config = ConfigData::public_address(ADDRESS).build();
    succeed!(host, Vendor(HalWriteConfigData), |radio| radio.write_config_data(&config));
    let reply = host.ask(|radio| radio.read_config_data(ConfigParameter::PublicAddress));
    let ReturnParameters::Vendor(vendor::ReturnParameters::HalReadConfigData(read)) = reply else {
        panic!("{reply:?}")
    };
    assert_eq!(read.value, vendor::HalConfigParameter::PublicAddress(ADDRESS));

    succeed!(host, Vendor(HalSetTxPowerLevel), |radio| radio
        .set_tx_power_level(PowerLevel::DbmNeg2_1));
    let reply = host.ask(|radio| radio.le_read_advertising_channel_tx_power());
    assert!(
        matches!(reply, ReturnParameters::LeReadAdvertisingChannelTxPower(tx) if tx.power == -2)
    );
    assert!(matches!(host.ask(|radio| radio.le_rand()), ReturnParameters::LeRand(_)));
}

#[test]
fn the_crate_advertises_on_one_board_and_observes_on_another() {
    let bench = RefCell::new(Bench::running(&RackConfig::new(2), &SLEEP));
    let (mut first, mut second) = ([0; 512], [0; 512]);
    let mut sender = Host::start(Wires(&bench, 0), &mut first);
    let mut observer = Host::start(Wires(&bench, 1), &mut second);
    let interval = Duration::from_millis(20);

    let advertising = host::AdvertisingParameters {
        advertising_interval: AdvertisingInterval::for_type(
            host::AdvertisingType::ConnectableUndirected,
        )
        .with_range(interval, interval)
        .unwrap(),
        own_address_type: host::OwnAddressType::Random,
        peer_address: BdAddrType::Public(BdAddr([0; 6])),
        advertising_channel_map: host::Channels::all(),
        advertising_filter_policy: host::AdvertisingFilterPolicy::AllowConnectionAndScan,
    };
    succeed!(sender, LeSetRandomAddress, |radio| radio.le_set_random_address(ADDRESS));
    succeed!(sender, LeSetAdvertisingParameters, |radio| radio
        .le_set_advertising_parameters(&advertising));
    succeed!(sender, LeSetAdvertisingData, |radio| radio.le_set_advertising_data(b"fragment"));
    succeed!(sender, LeSetAdvertiseEnable, |radio| radio.le_set_advertise_enable(true));

    let scan = host::ScanParameters {
        scan_type: host::ScanType::Passive,
        scan_window: ScanWindow::start_every(interval).unwrap().open_for(interval).unwrap(),
        own_address_type: host::OwnAddressType::Public,
        filter_policy: host::ScanFilterPolicy::WhiteList,
    };
    let address = BdAddrType::Random(ADDRESS);
    succeed!(observer, LeAddDeviceToWhiteList, |radio| radio.le_add_device_to_white_list(address));
    succeed!(observer, LeSetScanParameters, |radio| radio.le_set_scan_parameters(&scan));
    succeed!(observer, LeSetScanEnable, |radio| radio.le_set_scan_enable(true, false));

    let Event::LeAdvertisingReport(report) = observer.event() else { panic!("not a report") };
    let advert = report.iter().next().unwrap();
    assert_eq!((advert.event_type, advert.address), (AdvertisementEvent::Advertisement, address));
    assert_eq!((advert.data, advert.rssi), (&b"fragment"[..], Some(-50)));

    bench.borrow_mut().wait_us(1_000_000);
    let after_the_queue = (0..9).map(|_| observer.event()).last().unwrap();
    let Event::Vendor(BlueNRGEvent::EventsLost(lost)) = after_the_queue else { panic!("no loss") };
    assert_eq!(lost, Lost::LINK_LAYER_ADVERTISING_REPORT);
}
