<?xml version="1.0" encoding="UTF-8"?>
<!-- A module that extends garage.xml. -->
<objectModel xmlns="http://standards.ieee.org/IEEE1516-2010">
  <objects>
    <objectClass>
      <name>HLAobjectRoot</name>
      <objectClass>
        <name>Vehicle</name>
        <objectClass>
          <name>Ambulance</name>
          <attribute><name>Siren</name><order>TimeStamp</order></attribute>
        </objectClass>
      </objectClass>
    </objectClass>
  </objects>
  <interactions>
    <interactionClass>
      <name>HLAinteractionRoot</name>
      <interactionClass>
        <name>Honk</name>
        <interactionClass>
          <name>Alarm</name>
          <dimensions><dimension>Floor</dimension></dimensions>
          <order>TimeStamp</order>
          <parameter><name>Why</name></parameter>
        </interactionClass>
      </interactionClass>
    </interactionClass>
  </interactions>
</objectModel>
