//! What an application with its own encoder asks of chains on a GPU.

use crate::Result;

/// Chains whose steps the application can record into its own encoder.
pub(crate) trait Recorder {
    /// Records `steps` steps, and then a refresh of the buffer.
    fn record(&mut self, encoder: &mut wgpu::CommandEncoder, steps: usize) -> Result<()>;

    /// The rows in the data's units, for the application; made when it is first wanted.
    fn buffer(&mut self) -> Result<wgpu::Buffer>;

    /// That buffer, if it has been made. It is handed on when chains are prepared anew.
    fn published(&mut self) -> &mut Option<wgpu::Buffer>;
}
