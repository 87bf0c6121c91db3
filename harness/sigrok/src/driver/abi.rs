//! What sigrok-sys has wrong. It was made from a header older than libsigrok 0.5, with `gboolean`
//! as one byte. The test compares all that this crate uses with the installed header.

use std::ffi::c_int;

use glib_sys::{GSList, gboolean};
use sigrok_sys::{Enum_sr_packettype, Struct_sr_channel};

pub const DF_END: u16 = Enum_sr_packettype::SR_DF_END as u16;
pub const DF_LOGIC: u16 = Enum_sr_packettype::SR_DF_LOGIC as u16;
/// sigrok-sys says 10008, which no packet has.
pub const DF_ANALOG: u16 = 10007;

/// In sigrok-sys these are Rust enums, which lack values that drivers send.
#[repr(C)]
pub struct AnalogMeaning {
    mq: c_int,
    pub unit: c_int,
    mqflags: c_int,
    pub channels: *mut GSList,
}

#[cfg(test)]
impl AnalogMeaning {
    pub fn of_volts(channels: *mut GSList) -> Self {
        let unit = sigrok_sys::Enum_sr_unit::SR_UNIT_VOLT as c_int;
        Self { mq: 0, unit, mqflags: 0, channels }
    }
}

unsafe extern "C" {
    pub fn sr_dev_channel_enable(channel: *mut Struct_sr_channel, state: gboolean) -> c_int;
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::mem::offset_of;
    use std::process::{Command, Stdio};

    use sigrok_sys::Enum_sr_channeltype::*;
    use sigrok_sys::Enum_sr_configkey::*;
    use sigrok_sys::Enum_sr_unit::SR_UNIT_VOLT;
    use sigrok_sys::*;

    use super::*;

    /// Whether the C compiler finds that `expression` has this value.
    fn header_agrees(facts: &[(String, usize)]) -> Result<(), String> {
        let mut compiler = Command::new("sh")
            .args(["-c", "cc -fsyntax-only $(pkg-config --cflags libsigrok) -x c -"])
            .stdin(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut source = compiler.stdin.take().unwrap();
        writeln!(source, "#include <libsigrok/libsigrok.h>").unwrap();
        for (expression, value) in facts {
            writeln!(source, "_Static_assert({expression} == {value}, \"{expression}\");").unwrap();
        }
        drop(source);
        let output = compiler.wait_with_output().unwrap();
        output.status.success().then_some(()).ok_or(String::from_utf8_lossy(&output.stderr).into())
    }

    macro_rules! layout {
        ($c:literal, $rust:ty, $($field:ident),+) => {
            vec![
                (format!("sizeof(struct {})", $c), size_of::<$rust>()),
                $((
                    format!("offsetof(struct {}, {})", $c, stringify!($field).trim_matches('_')),
                    offset_of!($rust, $field),
                )),+
            ]
        };
    }

    macro_rules! constants {
        ($($name:ident),+) => { vec![$((stringify!($name).to_owned(), $name as usize)),+] };
    }

    #[test]
    fn every_number_and_field_in_use_is_as_in_the_installed_header() {
        let packets =
            [("SR_DF_END", DF_END), ("SR_DF_LOGIC", DF_LOGIC), ("SR_DF_ANALOG", DF_ANALOG)];
        let facts = [
            packets.map(|(name, number)| (name.into(), number.into())).into(),
            constants!(SR_CHANNEL_LOGIC, SR_CHANNEL_ANALOG, SR_UNIT_VOLT),
            constants!(SR_CONF_CONN, SR_CONF_SAMPLERATE, SR_CONF_CONTINUOUS),
            layout!("sr_datafeed_packet", Struct_sr_datafeed_packet, _type, payload),
            layout!("sr_datafeed_logic", Struct_sr_datafeed_logic, length, unitsize, data),
            layout!("sr_datafeed_analog", Struct_sr_datafeed_analog, num_samples, meaning),
            layout!("sr_analog_meaning", AnalogMeaning, unit, channels),
            layout!("sr_channel", Struct_sr_channel, index, _type),
            layout!("sr_config", Struct_sr_config, key, data),
            layout!("sr_dev_driver", Struct_sr_dev_driver, name, context),
        ];
        header_agrees(&facts.concat()).unwrap();
    }

    #[test]
    fn the_header_refutes_what_is_not_taken_from_the_bindings() {
        use Enum_sr_packettype::SR_DF_ANALOG;
        for wrong in [
            constants!(SR_DF_ANALOG),
            layout!("sr_analog_encoding", Struct_sr_analog_encoding, is_float),
        ] {
            assert!(header_agrees(&wrong).unwrap_err().contains("static assertion failed"));
        }
    }
}
