//! The ports of the simulated devices: real ones on a thread of their own, or ones in memory.

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::{Context, Poll};

use async_trait::async_trait;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};
use tokio::net::TcpListener;
use tokio::sync::oneshot;

use super::bench_faults;
use super::lan::{serve_hislip, serve_vxi11};
use super::layout::{self, Device};
use super::setup::{InstrumentLink, Setup, UnitLink};
use super::wire::{Stream, Wire, serve};
use super::world::SharedWorld;
use crate::links::{Connector, Endpoint, HostPort, Port, SerialSettings};
use crate::platform::{HAS_PSEUDO_TERMINALS, PseudoTerminal};

const PORTMAPPER_PORT: u16 = 111;

fn is_serial(setup: &Setup, device: Device) -> bool {
    match device {
        Device::Line(_) | Device::SecondPort(_) => setup.unit_link == UnitLink::Serial,
        _ => layout::link_of(setup, device) == InstrumentLink::Serial,
    }
}

fn loopback(port: u16) -> Endpoint {
    Endpoint::Tcp(HostPort {
        host: Ipv4Addr::LOCALHOST.to_string(),
        port,
    })
}

fn devices(world: &SharedWorld) -> Vec<Device> {
    let world = world.lock();
    layout::devices(&world.setup, &world.spec)
}

fn bench_file(world: &SharedWorld, endpoints: &BTreeMap<Device, Endpoint>) -> String {
    let world = world.lock();
    layout::bench_file(&world.setup, &world.spec, &world.shunts, endpoints)
}

/// Serves one TCP connection in the device's protocol. `port` is the device's own.
async fn serve_socket(
    world: SharedWorld,
    device: Device,
    stream: Box<dyn Stream>,
    port: u16,
) -> io::Result<()> {
    let link = layout::link_of(&world.lock().setup, device);
    // Behind an adapter or a device server, the meter knows nothing of connections.
    let is_direct = !matches!(
        link,
        InstrumentLink::Prologix | InstrumentLink::DeviceServer
    );
    let meter_connection =
        (device == Device::Meter && is_direct).then(|| world.lock().meter.connect());
    let served = world.clone();
    let result = match link {
        InstrumentLink::Vxi11 => serve_vxi11(served, device, stream, port).await,
        InstrumentLink::Hislip => serve_hislip(served, device, stream).await,
        _ => serve(served, device, Wire::Socket(stream)).await,
    };
    if let Some(connection) = meter_connection {
        world.lock().meter.disconnect(connection);
    }
    result
}

/// A simulated bench on pseudo-terminals and loopback sockets. It stops when it is dropped.
pub struct Simulation {
    /// The state of the bench.
    pub world: SharedWorld,
    /// The text of a bench file that names its ports.
    pub bench_file: String,
    _alive: oneshot::Sender<()>,
}

impl Simulation {
    /// Opens the bench's ports, and serves them on a new thread.
    ///
    /// With `portmapper`, port 111 of loopback also points to the meter's VXI-11 port.
    pub fn start(setup: Setup, portmapper: bool) -> io::Result<Self> {
        let world = bench_faults::build(setup);
        let served = world.clone();
        let (alive, dropped) = oneshot::channel();
        let (sender, opened) = std::sync::mpsc::channel();
        let builder = std::thread::Builder::new().name("simulator".to_owned());
        builder.spawn(move || {
            match tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
            {
                Ok(runtime) => runtime.block_on(async {
                    let _ = sender.send(open_ports(&served, portmapper).await);
                    let _ = dropped.await;
                }),
                Err(error) => drop(sender.send(Err(error))),
            }
        })?;
        let endpoints = opened.recv().map_err(io::Error::other)??;
        let bench_file = bench_file(&world, &endpoints);
        Ok(Self {
            world,
            bench_file,
            _alive: alive,
        })
    }
}

async fn open_ports(
    world: &SharedWorld,
    portmapper: bool,
) -> io::Result<BTreeMap<Device, Endpoint>> {
    let setup = world.lock().setup.clone();
    let mut endpoints = BTreeMap::new();
    for device in devices(world) {
        if is_serial(&setup, device) && HAS_PSEUDO_TERMINALS {
            let terminal = PseudoTerminal::open()?;
            endpoints.insert(device, Endpoint::Serial(terminal.path().to_owned()));
            tokio::spawn(serve(world.clone(), device, Wire::Terminal(terminal)));
            continue;
        }
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let port = listener.local_addr()?.port();
        endpoints.insert(device, loopback(port));
        tokio::spawn(accept(world.clone(), device, listener, port));
        if portmapper && device == Device::Meter {
            tokio::spawn(accept(
                world.clone(),
                device,
                TcpListener::bind((Ipv4Addr::LOCALHOST, PORTMAPPER_PORT)).await?,
                port,
            ));
        }
    }
    Ok(endpoints)
}

async fn accept(
    world: SharedWorld,
    device: Device,
    listener: TcpListener,
    port: u16,
) -> io::Result<()> {
    loop {
        let (socket, _) = listener.accept().await?;
        if socket.set_nodelay(true).is_ok() && !world.lock().unplugged.contains(&device) {
            tokio::spawn(serve_socket(world.clone(), device, Box::new(socket), port));
        }
    }
}

/// A simulated bench with no real port, which also works on a paused clock.
pub struct InMemory {
    /// The state of the bench.
    pub world: SharedWorld,
    /// The text of a bench file that names its ports.
    pub bench_file: String,
    endpoints: BTreeMap<Device, Endpoint>,
}

impl InMemory {
    /// Builds the bench. The station opens its ports through its [`Connector`].
    pub fn new(setup: Setup) -> Self {
        let world = bench_faults::build(setup);
        let mut endpoints = BTreeMap::new();
        for (device, number) in devices(&world).into_iter().zip(1000..) {
            let endpoint = if is_serial(&world.lock().setup, device) {
                Endpoint::Serial(format!("/simulated/{number}"))
            } else {
                loopback(number)
            };
            endpoints.insert(device, endpoint);
        }
        let bench_file = bench_file(&world, &endpoints);
        Self {
            world,
            bench_file,
            endpoints,
        }
    }
}

#[async_trait(?Send)]
impl Connector for InMemory {
    async fn open(&self, endpoint: &Endpoint, serial: SerialSettings) -> io::Result<Box<dyn Port>> {
        let wanted = if *endpoint == loopback(PORTMAPPER_PORT) {
            self.endpoints.get(&Device::Meter)
        } else {
            Some(endpoint)
        };
        let found = self.endpoints.iter().find(|(device, known)| {
            Some(*known) == wanted && !self.world.lock().unplugged.contains(device)
        });
        let (&device, endpoint) = found.ok_or(io::ErrorKind::NotFound)?;
        let (near, far) = tokio::io::duplex(4096);
        let baud = Arc::new(AtomicU32::new(serial.baud));
        match endpoint {
            Endpoint::Serial(_) => tokio::spawn(serve(
                self.world.clone(),
                device,
                Wire::Serial(Box::new(far), baud.clone()),
            )),
            Endpoint::Tcp(address) => tokio::spawn(serve_socket(
                self.world.clone(),
                device,
                Box::new(far),
                address.port,
            )),
        };
        Ok(Box::new(MemoryPort { stream: near, baud }))
    }
}

/// The station's end of a connection in memory.
#[derive(Debug)]
struct MemoryPort {
    stream: DuplexStream,
    baud: Arc<AtomicU32>,
}

impl Port for MemoryPort {
    fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        self.baud.store(baud, Ordering::Relaxed);
        Ok(())
    }
}

impl AsyncRead for MemoryPort {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for MemoryPort {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
