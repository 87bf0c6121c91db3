use eesmr_rack::*;
struct N;
impl Meter for N {
    fn arm(&mut self, _: std::time::Duration) -> Result<(), Stop> {
        Ok(())
    }
    fn drain(&mut self, _: &mut Sinks<'_>) -> Result<(), Stop> {
        Ok(())
    }
    fn stop(&mut self, _: &mut Sinks<'_>) -> Result<(), Stop> {
        Ok(())
    }
}
pub fn open(_: &RackSpec, _: &[Board]) -> Result<Box<dyn Meter>, RackFault> {
    Ok(Box::new(N))
}
