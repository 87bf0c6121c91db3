//! The calls into libsigrok, and its calls back. Only the worker's thread has a [`Library`].

use std::ffi::{CStr, CString, c_int, c_void};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{iter, ptr, slice, thread};

use glib_sys::{self as glib, GSList};
use sigrok_sys::Enum_sr_channeltype::{self, SR_CHANNEL_ANALOG, SR_CHANNEL_LOGIC};
use sigrok_sys::Enum_sr_configkey::{SR_CONF_CONN, SR_CONF_CONTINUOUS, SR_CONF_SAMPLERATE};
use sigrok_sys::Enum_sr_unit::SR_UNIT_VOLT;
use sigrok_sys::{
    self as sr, Struct_sr_channel as Channel, Struct_sr_dev_driver as Driver,
    Struct_sr_dev_inst as Device,
};

use super::feed::{Feed, SharedFeed, Tap};
use super::{CHECK_CABLE, Trouble, abi};

/// For a driver to take back its USB transfers.
const STOPPING: Duration = Duration::from_secs(5);
/// How libsigrok begins the name of a USB port, as in `usb/1-4.2`.
const USB_PORT: &str = "usb/";
const COMPARE: &str = "Plug it in, install libsigrok's udev rules, and check the meter's `address`";
const SEE_DEVICE: &str = "`sigrok-cli --driver NAME --show` lists what it has";

pub(super) struct Request {
    pub driver: String,
    pub connection: Option<String>,
    pub rate_hz: u64,
    /// How many analog samples are averaged into one.
    pub factor: u64,
    pub taps: Vec<Tap>,
}

/// libsigrok, from its first use to the end of the process.
#[derive(Default)]
pub(super) struct Library {
    context: *mut sr::Struct_sr_context,
    open: Vec<Open>,
}

struct Open {
    device: *mut Device,
    /// Null until it is made.
    session: *mut sr::Struct_sr_session,
    /// The session's callback borrows this.
    feed: Arc<SharedFeed>,
}

impl Library {
    /// Whatever this has done, even in failing, [`Self::stop`] undoes.
    pub fn start(&mut self, request: &Request, feed: Arc<SharedFeed>) -> Result<(), Trouble> {
        let driver = self.driver(&request.driver)?;
        let context = self.context;
        // SAFETY: the driver is initialised. Its devices are freed only while none is open, so
        // `device` lives as long as its `Open`, which also keeps `feed` alive for the session.
        unsafe {
            if self.open.is_empty() {
                sr::sr_dev_clear(driver);
            }
            let device = find(driver, request)?;
            let remedy = "Install libsigrok's udev rules and its firmware, and close PulseView";
            check(sr::sr_dev_open(device), "it cannot be opened", remedy)?;
            let open = self.open.push_mut(Open { device, session: ptr::null_mut(), feed });
            open.feed.begin(configure(driver, device, request)?);

            let started = |code| check(code, "its capture does not start", CHECK_CABLE);
            let feed = Arc::as_ptr(&open.feed).cast_mut().cast();
            started(sr::sr_session_new(context, &mut open.session))?;
            started(sr::sr_session_dev_add(open.session, device))?;
            started(sr::sr_session_datafeed_callback_add(open.session, Some(on_packet), feed))?;
            started(sr::sr_session_stopped_callback_set(open.session, Some(on_stop), feed))?;
            started(sr::sr_session_start(open.session))
        }
    }

    /// Ends the capture that fills `feed`, and closes its device.
    pub fn stop(&mut self, feed: &Arc<SharedFeed>) -> Result<(), Trouble> {
        let found = self.open.iter().position(|open| Arc::ptr_eq(&open.feed, feed));
        let Some(index) = found else { return Ok(()) };
        let Open { device, session, .. } = self.open[index];
        // SAFETY: both are live. A session that still runs stays in `open`, with its feed.
        unsafe {
            if !session.is_null() {
                let deadline = Instant::now() + STOPPING;
                sr::sr_session_stop(session);
                while sr::sr_session_is_running(session) > 0 {
                    if Instant::now() > deadline {
                        return Err(Trouble::new("it does not stop", "Replug it"));
                    }
                    if glib::g_main_context_iteration(ptr::null_mut(), glib::GFALSE) == 0 {
                        thread::sleep(Duration::from_millis(1));
                    }
                }
                sr::sr_session_destroy(session);
            }
            sr::sr_dev_close(device);
        }
        self.open.remove(index);
        Ok(())
    }

    fn driver(&mut self, name: &str) -> Result<*mut Driver, Trouble> {
        let ready = |code| check(code, "libsigrok does not start", "Check that USB can be reached");
        // SAFETY: the list of drivers ends with null, and they and their names are static.
        unsafe {
            if self.context.is_null() {
                ready(sr::sr_init(&mut self.context))?;
            }
            let list = sr::sr_driver_list(self.context);
            let mut drivers = (0..).map(|index| *list.add(index)).take_while(|it| !it.is_null());
            let driver =
                drivers.find(|&it| CStr::from_ptr((*it).name).to_bytes() == name.as_bytes());
            let driver = driver.ok_or_else(|| {
                let remedy = "Give as its `device` a driver from `sigrok-cli --list-supported`";
                Trouble::new(format!("libsigrok has no driver `{name}`"), remedy)
            })?;
            if (*driver).context.is_null() {
                ready(sr::sr_driver_init(self.context, driver))?;
            }
            Ok(driver)
        }
    }
}

/// # Safety
/// The driver is initialised.
unsafe fn find(driver: *mut Driver, request: &Request) -> Result<*mut Device, Trouble> {
    // A scan takes only a device's USB address, which changes when its firmware is loaded.
    let port = request.connection.as_deref().filter(|it| it.starts_with(USB_PORT));
    let connection = request.connection.as_deref().filter(|_| port.is_none());
    let connection = connection.map(CString::new).transpose();
    let connection = connection.map_err(|_| Trouble::new("its address has a NUL", COMPARE))?;
    // SAFETY: the scan only borrows its options, and the list that it gives is the caller's.
    let devices: Vec<*mut Device> = unsafe {
        let data = connection.map(|it| glib::g_variant_new_string(it.as_ptr()));
        let mut option = data.map(|data| sr::Struct_sr_config { key: SR_CONF_CONN as u32, data });
        let mut options = option
            .as_mut()
            .map(|option| GSList { data: ptr::from_mut(option).cast(), next: ptr::null_mut() });
        let list = sr::sr_driver_scan(driver, options.as_mut().map_or(ptr::null_mut(), |it| it));
        let devices = items(list).collect();
        glib::g_slist_free(list);
        data.inspect(|&data| glib::g_variant_unref(data));
        devices
    };
    let with_port = |device: *mut Device| {
        // SAFETY: the scan gave the device, whose id is null or a text that it owns.
        let id =
            unsafe { sr::sr_dev_inst_connid_get(device).as_ref().map(|it| CStr::from_ptr(it)) };
        (device, id.map_or("an unknown port".into(), |id| id.to_string_lossy().into_owned()))
    };
    choose(devices.into_iter().map(with_port).collect(), port).map_err(|(found, remedy)| {
        Trouble::new(format!("the driver `{}` finds {found}", request.driver), remedy)
    })
}

/// The only device, or the one at `port`. An error is what was found instead, and the remedy.
fn choose<T>(mut found: Vec<(T, String)>, port: Option<&str>) -> Result<T, (String, &'static str)> {
    let ports = found.iter().map(|(_, at)| at.as_str()).collect::<Vec<_>>().join(" and ");
    found.retain(|(_, at)| port.is_none_or(|port| port == at));
    match <[_; 1]>::try_from(found) {
        Ok([(device, _)]) => Ok(device),
        Err(_) if ports.is_empty() => Err(("no device".into(), COMPARE)),
        Err(_) => Err((format!("a device at {ports}"), "Give the meter's port as its `address`")),
    }
}

/// Sets the rate and the channels, and gives a feed for them.
///
/// # Safety
/// The device is the driver's, and open.
unsafe fn configure(
    driver: *mut Driver,
    device: *mut Device,
    Request { rate_hz, factor, taps, .. }: &Request,
) -> Result<Feed, Trouble> {
    const RATE: u32 = SR_CONF_SAMPLERATE as u32;
    // SAFETY: the channels live as long as the device. `sr_config_set` consumes its variant, and
    // `sr_config_get` gives one to release, which for this key holds a u64.
    unsafe {
        if sr::sr_dev_has_option(device, SR_CONF_CONTINUOUS as c_int) == 0 {
            let remedy = "Use one that streams, since the time between frames would be missed";
            return Err(Trouble::new("it cannot capture continuously", remedy));
        }
        let refusal = format!("it does not sample at {rate_hz} S/s");
        let rate = glib::g_variant_new_uint64(*rate_hz);
        check(sr::sr_config_set(device, ptr::null(), RATE, rate), &refusal, SEE_DEVICE)?;
        let mut rate = ptr::null_mut();
        check(
            sr::sr_config_get(driver, device, ptr::null(), RATE, &mut rate),
            &refusal,
            SEE_DEVICE,
        )?;
        let actual_hz = glib::g_variant_get_uint64(rate);
        glib::g_variant_unref(rate);
        if actual_hz != *rate_hz {
            return Err(Trouble::new(format!("{refusal}, but at {actual_hz}"), SEE_DEVICE));
        }

        let all: Vec<*mut Channel> = items(sr::sr_dev_inst_channels_get(device)).collect();
        let index_of = |kind: Enum_sr_channeltype, name: &str, number: u32| {
            let mut of_kind = all.iter().filter(|&&channel| (*channel)._type == kind as c_int);
            let channel = of_kind.nth(number as usize).map(|&channel| (*channel).index as u32);
            channel.ok_or(Trouble::new(format!("it has no {name} channel {number}"), SEE_DEVICE))
        };
        let indexed = taps.iter().map(|tap| {
            let rails = tap.rails.iter().map(|&rail| index_of(SR_CHANNEL_ANALOG, "analog", rail));
            let marker = index_of(SR_CHANNEL_LOGIC, "digital", tap.marker)?;
            Ok(Tap { node: tap.node, marker, rails: rails.collect::<Result<_, _>>()? })
        });
        let taps: Vec<Tap> = indexed.collect::<Result<_, Trouble>>()?;
        for &channel in &all {
            // Drivers differ on where a bit goes if a digital channel below it is off.
            let (index, digital) =
                ((*channel).index as u32, (*channel)._type == SR_CHANNEL_LOGIC as c_int);
            let needs =
                |tap: &Tap| if digital { index <= tap.marker } else { tap.rails.contains(&index) };
            let code = abi::sr_dev_channel_enable(channel, taps.iter().any(needs).into());
            check(code, "its channels cannot be chosen", SEE_DEVICE)?;
        }
        Ok(Feed::new(&taps, *rate_hz as f64, *factor))
    }
}

pub(super) unsafe extern "C" fn on_packet(
    _device: *const Device,
    packet: *const sr::Struct_sr_datafeed_packet,
    feed: *mut c_void,
) {
    // SAFETY: `feed` outlives the session, and a packet's type says what its payload is.
    unsafe {
        let (mut feed, packet) = ((*feed.cast::<SharedFeed>()).lock(), &*packet);
        match packet._type {
            abi::DF_LOGIC => {
                let logic = &*packet.payload.cast::<sr::Struct_sr_datafeed_logic>();
                if logic.length > 0 {
                    let bytes = slice::from_raw_parts(logic.data.cast(), logic.length as usize);
                    feed.push_logic(bytes, logic.unitsize.into());
                }
            }
            abi::DF_ANALOG => {
                let analog = &*packet.payload.cast::<sr::Struct_sr_datafeed_analog>();
                let meaning = &*analog.meaning.cast::<abi::AnalogMeaning>();
                let channels = items::<Channel>(meaning.channels).map(|it| (*it).index as u32);
                let channels: Vec<u32> = channels.collect();
                let mut volts = vec![0.0; analog.num_samples as usize * channels.len()];
                let is_voltage = meaning.unit == SR_UNIT_VOLT as c_int;
                if is_voltage && sr::sr_analog_to_float(analog, volts.as_mut_ptr()) == 0 {
                    feed.push_analog(&channels, &volts);
                } else if !volts.is_empty() {
                    feed.fail("an analog channel does not give volts", "Use one that does");
                }
            }
            abi::DF_END => feed.fail("its capture ended early", CHECK_CABLE),
            _ => {}
        }
    }
}

/// libsigrok wants one where it does not run the main loop itself. The last packet has told all.
unsafe extern "C" fn on_stop(_feed: *mut c_void) {}

/// # Safety
/// The list is null or valid while the iterator is used.
unsafe fn items<T>(list: *mut GSList) -> impl Iterator<Item = *mut T> {
    // SAFETY: as the caller promises.
    let node = |node: *mut GSList| unsafe { node.as_ref() };
    iter::successors(node(list), move |it| node(it.next)).map(|it| it.data.cast())
}

fn check(code: c_int, what: &str, remedy: &'static str) -> Result<(), Trouble> {
    if code == 0 {
        return Ok(());
    }
    // SAFETY: there is a static text for any code.
    let why = unsafe { CStr::from_ptr(sr::sr_strerror(code)) }.to_string_lossy();
    Err(Trouble::new(format!("{what}: {why}"), remedy))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_of_several_devices_is_chosen_by_its_port_and_never_guessed() {
        let chosen = |port| choose(vec![(1, "usb/1-4".into()), (2, "usb/1-4.2".into())], port);
        assert_eq!(chosen(Some("usb/1-4.2")), Ok(2));
        for port in [None, Some("usb/2-1")] {
            assert_eq!(chosen(port).unwrap_err().0, "a device at usb/1-4 and usb/1-4.2");
        }
    }
}
