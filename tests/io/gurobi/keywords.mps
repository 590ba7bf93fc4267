NAME 
ROWS
 N  OBJ
 E  end     
 L  st      
 G  bounds  
 E  free    
 E  max     
COLUMNS
    end       OBJ       3
    end       end       1
    end       st        1
    end       free      1
    free      OBJ       -2
    free      end       1
    free      st        -1
    free      bounds    1
    free      free      1
    st        OBJ       1
    st        st        2.5
    st        bounds    1
    st        free      1
    st        max       -1
    bounds    end       2
    bounds    free      1
    inf       OBJ       0.5
    inf       bounds    -1
    inf       free      1
    inf       max       0.125
    e1        OBJ       1
    e1        st        1
    e1        free      1
    e1        max       3
    Rgend     end       1
    Rgmax     max       1
RHS
    RHS1      OBJ       -7
    RHS1      end       9
    RHS1      st        8
    RHS1      bounds    -2
    RHS1      free      5
    RHS1      max       7
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 FR BND1      free    
 MI BND1      st      
 UP BND1      st        4
 LO BND1      bounds    1
 UP BND1      bounds    4
 LO BND1      inf       -3
 FX BND1      e1        2
 UP BND1      Rgend     8
 UP BND1      Rgmax     10
ENDATA
