<?xml version="1.0" encoding="UTF-8"?>
<!-- One line bay with a merging unit and a distance relay, for the commissioning guide. -->
<SCL xmlns="http://www.iec.ch/61850/2003/SCL" version="2007" revision="B">
  <Header id="practice"/>
  <Substation name="North">
    <VoltageLevel name="E" nomFreq="50">
      <Voltage multiplier="k" unit="V">400</Voltage>
      <Bay name="BB"><ConnectivityNode name="N" pathName="North/E/BB/N"/></Bay>
      <Bay name="Q1">
        <LNode iedName="NORTH_MU" ldInst="MU01" lnClass="LLN0"/>
        <ConductingEquipment name="QA1" type="CBR">
          <LNode iedName="NORTH_P1" ldInst="PROT" lnClass="XCBR" lnInst="1"/>
          <Terminal connectivityNode="North/E/BB/N" cNodeName="N"/>
          <Terminal connectivityNode="North/E/Q1/N" cNodeName="N"/>
        </ConductingEquipment>
        <ConductingEquipment name="L1" type="IFL">
          <Terminal connectivityNode="North/E/Q1/N" cNodeName="N"/>
        </ConductingEquipment>
        <ConnectivityNode name="N" pathName="North/E/Q1/N"/>
      </Bay>
    </VoltageLevel>
  </Substation>
  <Communication>
    <SubNetwork name="ProcessBus">
      <ConnectedAP iedName="NORTH_MU" apName="A">
        <SMV ldInst="MU01" cbName="MSVCB01">
          <Address><P type="MAC-Address">01-0C-CD-04-00-01</P><P type="APPID">4001</P></Address>
        </SMV>
      </ConnectedAP>
      <ConnectedAP iedName="NORTH_P1" apName="A">
        <GSE ldInst="PROT" cbName="gcbTrip">
          <Address><P type="MAC-Address">01-0C-CD-01-00-01</P><P type="APPID">0001</P></Address>
        </GSE>
      </ConnectedAP>
    </SubNetwork>
  </Communication>
  <IED name="NORTH_MU">
    <AccessPoint name="A"><Server><Authentication/>
      <LDevice inst="MU01">
        <LN0 lnClass="LLN0" inst="" lnType="LLN0">
          <DataSet name="PhsMeas1">
            <FCDA ldInst="MU01" prefix="I01A" lnClass="TCTR" lnInst="1" doName="AmpSv" daName="instMag.i" fc="MX"/>
            <FCDA ldInst="MU01" prefix="I01A" lnClass="TCTR" lnInst="1" doName="AmpSv" daName="q" fc="MX"/>
            <FCDA ldInst="MU01" prefix="I01B" lnClass="TCTR" lnInst="2" doName="AmpSv" daName="instMag.i" fc="MX"/>
            <FCDA ldInst="MU01" prefix="I01B" lnClass="TCTR" lnInst="2" doName="AmpSv" daName="q" fc="MX"/>
            <FCDA ldInst="MU01" prefix="I01C" lnClass="TCTR" lnInst="3" doName="AmpSv" daName="instMag.i" fc="MX"/>
            <FCDA ldInst="MU01" prefix="I01C" lnClass="TCTR" lnInst="3" doName="AmpSv" daName="q" fc="MX"/>
            <FCDA ldInst="MU01" prefix="I01N" lnClass="TCTR" lnInst="4" doName="AmpSv" daName="instMag.i" fc="MX"/>
            <FCDA ldInst="MU01" prefix="I01N" lnClass="TCTR" lnInst="4" doName="AmpSv" daName="q" fc="MX"/>
            <FCDA ldInst="MU01" prefix="U01A" lnClass="TVTR" lnInst="1" doName="VolSv" daName="instMag.i" fc="MX"/>
            <FCDA ldInst="MU01" prefix="U01A" lnClass="TVTR" lnInst="1" doName="VolSv" daName="q" fc="MX"/>
            <FCDA ldInst="MU01" prefix="U01B" lnClass="TVTR" lnInst="2" doName="VolSv" daName="instMag.i" fc="MX"/>
            <FCDA ldInst="MU01" prefix="U01B" lnClass="TVTR" lnInst="2" doName="VolSv" daName="q" fc="MX"/>
            <FCDA ldInst="MU01" prefix="U01C" lnClass="TVTR" lnInst="3" doName="VolSv" daName="instMag.i" fc="MX"/>
            <FCDA ldInst="MU01" prefix="U01C" lnClass="TVTR" lnInst="3" doName="VolSv" daName="q" fc="MX"/>
            <FCDA ldInst="MU01" prefix="U01N" lnClass="TVTR" lnInst="4" doName="VolSv" daName="instMag.i" fc="MX"/>
            <FCDA ldInst="MU01" prefix="U01N" lnClass="TVTR" lnInst="4" doName="VolSv" daName="q" fc="MX"/>
          </DataSet>
          <SampledValueControl name="MSVCB01" datSet="PhsMeas1" smvID="NORTH_MU0101" confRev="1" smpRate="80" nofASDU="1">
            <SmvOpts/>
          </SampledValueControl>
        </LN0>
        <LN prefix="I01A" lnClass="TCTR" inst="1" lnType="TCTR"/>
        <LN prefix="I01B" lnClass="TCTR" inst="2" lnType="TCTR"/>
        <LN prefix="I01C" lnClass="TCTR" inst="3" lnType="TCTR"/>
        <LN prefix="I01N" lnClass="TCTR" inst="4" lnType="TCTR"/>
        <LN prefix="U01A" lnClass="TVTR" inst="1" lnType="TVTR"/>
        <LN prefix="U01B" lnClass="TVTR" inst="2" lnType="TVTR"/>
        <LN prefix="U01C" lnClass="TVTR" inst="3" lnType="TVTR"/>
        <LN prefix="U01N" lnClass="TVTR" inst="4" lnType="TVTR"/>
      </LDevice>
    </Server></AccessPoint>
  </IED>
  <IED name="NORTH_P1">
    <AccessPoint name="A"><Server><Authentication/>
      <LDevice inst="PROT">
        <LN0 lnClass="LLN0" inst="" lnType="LLN0">
          <DataSet name="Signals">
            <FCDA ldInst="PROT" prefix="Z1" lnClass="PDIS" lnInst="1" doName="Str" daName="general" fc="ST"/>
            <FCDA ldInst="PROT" prefix="Z1" lnClass="PDIS" lnInst="1" doName="Str" daName="q" fc="ST"/>
            <FCDA ldInst="PROT" prefix="Z1" lnClass="PDIS" lnInst="1" doName="Op" daName="general" fc="ST"/>
            <FCDA ldInst="PROT" prefix="Z1" lnClass="PDIS" lnInst="1" doName="Op" daName="q" fc="ST"/>
            <FCDA ldInst="PROT" prefix="Z2" lnClass="PDIS" lnInst="2" doName="Str" daName="general" fc="ST"/>
            <FCDA ldInst="PROT" prefix="Z2" lnClass="PDIS" lnInst="2" doName="Str" daName="q" fc="ST"/>
            <FCDA ldInst="PROT" prefix="Z2" lnClass="PDIS" lnInst="2" doName="Op" daName="general" fc="ST"/>
            <FCDA ldInst="PROT" prefix="Z2" lnClass="PDIS" lnInst="2" doName="Op" daName="q" fc="ST"/>
            <FCDA ldInst="PROT" prefix="" lnClass="PTRC" lnInst="1" doName="Tr" daName="general" fc="ST"/>
            <FCDA ldInst="PROT" prefix="" lnClass="PTRC" lnInst="1" doName="Tr" daName="q" fc="ST"/>
            <FCDA ldInst="PROT" prefix="" lnClass="XCBR" lnInst="1" doName="Pos" daName="stVal" fc="ST"/>
            <FCDA ldInst="PROT" prefix="" lnClass="XCBR" lnInst="1" doName="Pos" daName="q" fc="ST"/>
          </DataSet>
          <GSEControl name="gcbTrip" datSet="Signals" confRev="1" appID="NORTH_P1PROT/LLN0$GO$gcbTrip"/>
        </LN0>
        <LN prefix="Z1" lnClass="PDIS" inst="1" lnType="PDIS"/>
        <LN prefix="Z2" lnClass="PDIS" inst="2" lnType="PDIS"/>
        <LN prefix="" lnClass="PTRC" inst="1" lnType="PTRC"/>
        <LN prefix="" lnClass="XCBR" inst="1" lnType="XCBR"/>
      </LDevice>
    </Server></AccessPoint>
  </IED>
  <DataTypeTemplates>
    <LNodeType id="LLN0" lnClass="LLN0"><DO name="Beh" type="INS"/></LNodeType>
    <LNodeType id="PDIS" lnClass="PDIS"><DO name="Str" type="ACD"/><DO name="Op" type="ACT"/></LNodeType>
    <LNodeType id="PTRC" lnClass="PTRC"><DO name="Tr" type="ACT"/></LNodeType>
    <LNodeType id="XCBR" lnClass="XCBR"><DO name="Pos" type="DPC"/></LNodeType>
    <LNodeType id="TCTR" lnClass="TCTR"><DO name="AmpSv" type="Amperes"/></LNodeType>
    <LNodeType id="TVTR" lnClass="TVTR"><DO name="VolSv" type="Volts"/></LNodeType>
    <DOType id="INS" cdc="INS">
      <DA name="stVal" bType="INT32" fc="ST"/><DA name="q" bType="Quality" fc="ST"/><DA name="t" bType="Timestamp" fc="ST"/>
    </DOType>
    <DOType id="ACD" cdc="ACD">
      <DA name="general" bType="BOOLEAN" fc="ST"/><DA name="q" bType="Quality" fc="ST"/><DA name="t" bType="Timestamp" fc="ST"/>
    </DOType>
    <DOType id="ACT" cdc="ACT">
      <DA name="general" bType="BOOLEAN" fc="ST"/><DA name="q" bType="Quality" fc="ST"/><DA name="t" bType="Timestamp" fc="ST"/>
    </DOType>
    <DOType id="DPC" cdc="DPC">
      <DA name="stVal" bType="Dbpos" fc="ST"/><DA name="q" bType="Quality" fc="ST"/><DA name="t" bType="Timestamp" fc="ST"/>
    </DOType>
    <DOType id="Amperes" cdc="SAV">
      <DA name="instMag" bType="Struct" type="Count" fc="MX"/><DA name="q" bType="Quality" fc="MX"/>
      <DA name="sVC" bType="Struct" type="AmperesScale" fc="CF"/>
    </DOType>
    <DOType id="Volts" cdc="SAV">
      <DA name="instMag" bType="Struct" type="Count" fc="MX"/><DA name="q" bType="Quality" fc="MX"/>
      <DA name="sVC" bType="Struct" type="VoltsScale" fc="CF"/>
    </DOType>
    <DAType id="Count"><BDA name="i" bType="INT32"/></DAType>
    <DAType id="AmperesScale"><BDA name="scaleFactor" bType="FLOAT32"><Val>0.001</Val></BDA></DAType>
    <DAType id="VoltsScale"><BDA name="scaleFactor" bType="FLOAT32"><Val>0.01</Val></BDA></DAType>
  </DataTypeTemplates>
</SCL>
