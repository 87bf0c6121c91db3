//! The part of version 1 of the service `saleae.automation.Manager` that recording needs.
//!
//! A member of a `oneof` is an optional field here, which is the same on the wire.

use prost::Message;
use tonic::{Code, Status};

pub const MAJOR_VERSION: u32 = 1;
pub const MOST_DOWNSAMPLING: u64 = 1_000_000;

/// Values of [`Device::device_type`].
pub const LOGIC_8: i32 = 3;
pub const LOGIC_PRO_8: i32 = 5;
pub const LOGIC_PRO_16: i32 = 6;

const SERVICE: &str = "/saleae.automation.Manager/";

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumString)]
pub enum Method {
    GetAppInfo,
    GetDevices,
    StartCapture,
    StopCapture,
    WaitCapture,
    ExportRawDataBinary,
    CloseCapture,
}

impl Method {
    pub fn path(self) -> String {
        format!("{SERVICE}{self}")
    }

    pub fn from_path(path: &str) -> Option<Self> {
        path.strip_prefix(SERVICE)?.parse().ok()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u32)]
pub enum ErrorCode {
    Internal = 1,
    InvalidRequest = 10,
    LoadFailed = 20,
    ExportFailed = 21,
    MissingDevice = 50,
    DeviceError = 51,
    OutOfMemory = 52,
}

/// How Logic 2 reports an error.
pub fn refusal(code: u32, text: &str) -> Status {
    Status::aborted(format!("{code}: {text}"))
}

/// The code and the text of a [`refusal`].
pub fn parse_refusal(status: &Status) -> Option<(u32, &str)> {
    let (code, text) = status.message().split_once(": ")?;
    (status.code() == Code::Aborted).then_some((code.parse().ok()?, text))
}

#[derive(Clone, PartialEq, Message)]
pub struct GetAppInfoReply {
    #[prost(message, required, tag = "1")]
    pub app_info: AppInfo,
}

#[derive(Clone, PartialEq, Message)]
pub struct AppInfo {
    #[prost(message, required, tag = "1")]
    pub api_version: Version,
    #[prost(string, tag = "2")]
    pub application_version: String,
    #[prost(uint64, tag = "3")]
    pub launch_pid: u64,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct Version {
    #[prost(uint32, tag = "1")]
    pub major: u32,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct GetDevicesRequest {
    #[prost(bool, tag = "1")]
    pub include_simulation_devices: bool,
}

#[derive(Clone, PartialEq, Message)]
pub struct GetDevicesReply {
    #[prost(message, repeated, tag = "1")]
    pub devices: Vec<Device>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Device {
    #[prost(string, tag = "1")]
    pub device_id: String,
    #[prost(int32, tag = "2")]
    pub device_type: i32,
    #[prost(bool, tag = "3")]
    pub is_simulation: bool,
}

#[derive(Clone, PartialEq, Message)]
pub struct StartCaptureRequest {
    #[prost(string, tag = "1")]
    pub device_id: String,
    #[prost(message, required, tag = "2")]
    pub device: DeviceConfiguration,
    #[prost(message, required, tag = "3")]
    pub capture: CaptureConfiguration,
}

#[derive(Clone, PartialEq, Message)]
pub struct DeviceConfiguration {
    #[prost(message, required, tag = "1")]
    pub channels: Channels,
    #[prost(uint32, tag = "2")]
    pub digital_sample_rate: u32,
    #[prost(uint32, tag = "3")]
    pub analog_sample_rate: u32,
    /// The logic level, and not the threshold itself.
    #[prost(double, tag = "4")]
    pub digital_threshold_volts: f64,
    #[prost(message, repeated, tag = "5")]
    pub glitch_filters: Vec<GlitchFilter>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Channels {
    #[prost(uint32, repeated, tag = "1")]
    pub digital: Vec<u32>,
    #[prost(uint32, repeated, tag = "2")]
    pub analog: Vec<u32>,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct GlitchFilter {
    #[prost(uint32, tag = "1")]
    pub channel: u32,
    #[prost(double, tag = "2")]
    pub pulse_width_seconds: f64,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct CaptureConfiguration {
    #[prost(uint32, tag = "1")]
    pub buffer_size_megabytes: u32,
    #[prost(message, optional, tag = "2")]
    pub manual: Option<ManualMode>,
    #[prost(message, optional, tag = "3")]
    pub timed: Option<TimedMode>,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct ManualMode {
    /// Zero keeps everything.
    #[prost(double, tag = "1")]
    pub trim_data_seconds: f64,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct TimedMode {
    #[prost(double, tag = "1")]
    pub duration_seconds: f64,
    #[prost(double, tag = "2")]
    pub trim_data_seconds: f64,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct StartCaptureReply {
    #[prost(message, required, tag = "1")]
    pub capture: CaptureId,
}

/// Also the request to stop, wait for or close a capture.
#[derive(Clone, Copy, PartialEq, Message)]
pub struct CaptureId {
    #[prost(uint64, tag = "1")]
    pub id: u64,
}

#[derive(Clone, PartialEq, Message)]
pub struct ExportRequest {
    #[prost(uint64, tag = "1")]
    pub capture_id: u64,
    /// It must exist, on Logic 2's computer.
    #[prost(string, tag = "2")]
    pub directory: String,
    #[prost(message, required, tag = "3")]
    pub channels: Channels,
    /// One sample in this many is kept.
    #[prost(uint64, tag = "4")]
    pub analog_downsample_ratio: u64,
}
