// The benchmark's scenarios in ns-3, as lean as ns-3 allows: two nodes, IPv4
// alone, no queue disc, no checksums, no payload bytes and no tracing. TCP is
// set up like cwndlab's `lab` profile. Prints one line of JSON.

#include <ns3/applications-module.h>
#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/point-to-point-module.h>

#include <iostream>

using namespace ns3;

namespace {

constexpr uint32_t MSS = 1448;
// A 1500-byte IP packet under the link's 2-byte PPP header.
constexpr uint64_t FRAME_BITS = 1502 * 8;
constexpr uint16_t PORT = 5000;

void configure_tcp(const std::string &cc, uint32_t window)
{
    Config::SetDefault("ns3::TcpL4Protocol::SocketType", TypeIdValue(TypeId::LookupByName("ns3::Tcp" + cc)));
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(MSS));
    Config::SetDefault("ns3::TcpSocket::InitialCwnd", UintegerValue(10));
    Config::SetDefault("ns3::TcpSocket::DelAckCount", UintegerValue(1));
    Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(window * MSS));
    Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue((window + 64) * MSS));
    Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(Seconds(10)));
}

} // namespace

int main(int argc, char **argv)
{
    uint32_t flows = 1, pps = 100, buffer = 80, window = 1000, rtt_ms = 1000, seconds = 100;
    std::string cc = "LinuxReno";
    CommandLine options;
    options.AddValue("cc", "the algorithm, less its Tcp", cc);
    options.AddValue("flows", "competing flows", flows);
    options.AddValue("pps", "the link's rate in packets a second", pps);
    options.AddValue("buffer", "packets that may wait", buffer);
    options.AddValue("window", "each flow's largest window in packets", window);
    options.AddValue("rtt_ms", "propagation, there and back", rtt_ms);
    options.AddValue("seconds", "link time", seconds);
    options.Parse(argc, argv);
    configure_tcp(cc, window);

    NodeContainer hosts(2);
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", DataRateValue(DataRate(pps * FRAME_BITS)));
    link.SetChannelAttribute("Delay", TimeValue(MicroSeconds(rtt_ms * 500)));
    link.SetQueue("ns3::DropTailQueue", "MaxSize", QueueSizeValue(QueueSize(PACKETS, buffer)));
    link.DisableFlowControl();
    NetDeviceContainer devices = link.Install(hosts);

    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.SetRoutingHelper(Ipv4StaticRoutingHelper());
    stack.Install(hosts);
    Ipv4InterfaceContainer addresses =
        Ipv4AddressHelper("10.0.0.0", "255.255.255.0").Assign(devices);

    // A sink for each flow, since one sink searches all its sockets.
    ApplicationContainer sinks;
    for (uint32_t flow = 0; flow < flows; flow++) {
        InetSocketAddress receiver(addresses.GetAddress(1), PORT + flow);
        sinks.Add(PacketSinkHelper("ns3::TcpSocketFactory", receiver).Install(hosts.Get(1)));
        BulkSendHelper source("ns3::TcpSocketFactory", receiver);
        source.SetAttribute("SendSize", UintegerValue(16 * MSS));
        source.Install(hosts.Get(0));
    }

    Simulator::Stop(Seconds(seconds));
    Simulator::Run();

    uint64_t bytes = 0;
    for (auto sink = sinks.Begin(); sink != sinks.End(); ++sink)
        bytes += DynamicCast<PacketSink>(*sink)->GetTotalRx();
    Ptr<Queue<Packet>> queue = DynamicCast<PointToPointNetDevice>(devices.Get(0))->GetQueue();
    std::cout << "{\"forward\": {\"delivered\": "
              << queue->GetTotalReceivedPackets() - queue->GetNPackets()
              << "}, \"utilization\": " << double(bytes) / MSS / pps / seconds << "}\n";
    Simulator::Destroy();
}
