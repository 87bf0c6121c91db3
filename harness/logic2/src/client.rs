//! Blocking calls to Logic 2, each with a deadline, and what its errors mean for the user.

use std::error::Error;
use std::pin::pin;
use std::time::Duration;

use prost::Message;
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;
use tonic::client::Grpc;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Status};
use tonic_prost::ProstCodec;

use crate::Trouble;
use crate::api::{self, ErrorCode, Method};

/// The operating system accepts for a server that is merely busy, so this need not be long.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
pub(crate) const RESTART: &str = "Restart Logic 2";
pub(crate) const FREE_DISK: &str =
    "Free some disk, or set TMPDIR to a folder with room that Logic 2 can write";

/// It connects for each call. Nothing would serve a connection during a capture, which can last
/// hours, and one that the server had closed meanwhile would fail the call that ends it.
pub(crate) struct Client {
    address: String,
    patience: Duration,
}

impl Client {
    pub fn new(address: &str, patience: Duration) -> Self {
        Self { address: address.into(), patience }
    }

    fn connect(&self) -> Result<(Runtime, Channel), Trouble> {
        let address = &self.address;
        let runtime = Builder::new_current_thread().enable_all().build().map_err(|error| {
            Trouble::new(format!("no socket opens: {error}"), "Raise the limit on open files")
        })?;
        let endpoint = Endpoint::from_shared(format!("http://{address}"));
        let endpoint = endpoint.map_err(|error| absent(address, &error))?;
        let connecting = async { timeout(CONNECT_TIMEOUT, endpoint.connect()).await };
        let channel = runtime.block_on(connecting).map_err(|error| absent(address, &error))?;
        Ok((runtime, channel.map_err(|error| absent(address, &error))?))
    }

    pub fn call<R: Message + Default + 'static>(
        &self,
        method: Method,
        request: impl Message + 'static,
    ) -> Result<R, Trouble> {
        self.call_while(method, request, || false)
    }

    /// For a call that may take any time: the deadline is renewed while it `has_advanced`.
    pub fn call_while<R: Message + Default + 'static>(
        &self,
        method: Method,
        request: impl Message + 'static,
        mut has_advanced: impl FnMut() -> bool,
    ) -> Result<R, Trouble> {
        let (runtime, channel) = self.connect()?;
        let mut grpc = Grpc::new(channel);
        let mut reply = pin!(async {
            grpc.ready().await.map_err(|error| Status::from_error(error.into()))?;
            let path = method.path().parse().expect("a method's name is a valid path");
            grpc.unary(Request::new(request), path, ProstCodec::default()).await
        });
        loop {
            match runtime.block_on(async { timeout(self.patience, &mut reply).await }) {
                Ok(Ok(reply)) => return Ok(reply.into_inner()),
                Ok(Err(status)) => return Err(self.explain(method, &status)),
                Err(_) if has_advanced() => {}
                Err(_) => {
                    let (address, patience_s) = (&self.address, self.patience.as_secs_f64());
                    return Err(Trouble::new(
                        format!("Logic 2 at {address} did not answer {method} in {patience_s} s"),
                        format!("{RESTART}, or raise the meter's `timeout` if it is only slow"),
                    ));
                }
            }
        }
    }

    fn explain(&self, method: Method, status: &Status) -> Trouble {
        if let Some((code, text)) = api::parse_refusal(status) {
            let cause = format!("Logic 2 failed {method} with error {code}: {}", one_line(text));
            return Trouble::new(cause, remedy(code));
        }
        let why = match status.source() {
            Some(error) => root_cause(error),
            None if status.code() == Code::Unimplemented => "there is no such call".into(),
            None => one_line(status.message()),
        };
        Trouble::new(
            format!("{method} to Logic 2 at {} broke off: {why}", self.address),
            format!("{RESTART}, and check that the meter's `address` is its automation port"),
        )
    }
}

fn remedy(code: u32) -> &'static str {
    match ErrorCode::from_repr(code) {
        Some(ErrorCode::InvalidRequest) => {
            "Check the meter's `digital_rate`, `analog_rate` and channels in the rack file"
        }
        Some(ErrorCode::ExportFailed) => FREE_DISK,
        Some(ErrorCode::MissingDevice) => "Plug the analyser in, and check the meter's `device`",
        Some(ErrorCode::DeviceError) => "Give the analyser a USB 3 port of its own, and replug it",
        Some(ErrorCode::OutOfMemory) => {
            "Close Logic 2's other captures, and keep the meter's `buffer` within the free memory"
        }
        Some(ErrorCode::Internal | ErrorCode::LoadFailed) | None => RESTART,
    }
}

fn absent(address: &str, error: &(dyn Error + 'static)) -> Trouble {
    Trouble::new(
        format!("no Logic 2 answers at {address}: {}", root_cause(error)),
        "Start it with --automation, and check the meter's `address`",
    )
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    one_line(&chain.last().unwrap_or(error).to_string())
}

/// Another program's text, fit for the middle of a message.
pub(crate) fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ").trim().trim_end_matches('.').into()
}
