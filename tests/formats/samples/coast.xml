<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>GBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Malmö"><coordinates><x>13.0</x><y>55.6</y></coordinates></node>
   <node id="NO"><coordinates><x>10.75</x><y>59.9</y></coordinates></node>
   <node id="Århus"><coordinates><x>10.2</x><y>56.15</y></coordinates></node>
   <node id="Kiel"><coordinates><x>10.1</x><y>54.3</y></coordinates></node>
  </nodes>
  <links>
   <link id="L0">
    <source>Malmö</source><target>NO</target>
    <preInstalledModule><capacity>10.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L1">
    <source>Malmö</source><target>Århus</target>
    <preInstalledModule><capacity>2.5</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L2">
    <source>Malmö</source><target>Århus</target>
    <preInstalledModule><capacity>1.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L3">
    <source>NO</source><target>Århus</target>
    <preInstalledModule><capacity>40.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L4">
    <source>Århus</source><target>Kiel</target>
    <preInstalledModule><capacity>0.155</capacity><cost>0.0</cost></preInstalledModule>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D0"><source>Malmö</source><target>NO</target><demandValue>12.5</demandValue></demand>
  <demand id="D1"><source>Malmö</source><target>Kiel</target><demandValue>3.0</demandValue></demand>
  <demand id="D2"><source>Århus</source><target>NO</target><demandValue>40.0</demandValue></demand>
 </demands>
</network>
